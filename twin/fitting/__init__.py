"""Estimating heat needs, yields and their errors from past plantings."""

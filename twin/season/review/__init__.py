"""The review, which closes a season. Start at `reviewing.py`.

It compares the user's reports with the plan, lists the losses and scores the updates' forecasts.
It also makes this season's records for `twin fit`, and next year's case.
"""

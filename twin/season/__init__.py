"""The update in season: facts and forecasts in, an outlook and changes out."""

"""The generalised extreme value distribution (GEV), for block maxima."""

"""The rank patterns of 2 x 2 squares: their maps, counts, statistics and laws."""

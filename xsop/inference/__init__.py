"""Tests of single frames: independence, and the adequacy of a polynomial trend. Private."""

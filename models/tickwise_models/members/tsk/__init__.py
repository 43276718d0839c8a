"""A Takagi-Sugeno-Kang system whose sets are evolved."""

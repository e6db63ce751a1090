"""What each unit of a grid will feed in or draw. Power is W + j var in generator sign."""

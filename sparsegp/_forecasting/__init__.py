"""What surrounds a forecast: its times, the model that makes it, and its backtest."""

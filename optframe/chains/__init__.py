"""Reads option chains as they are downloaded: Cboe's, yfinance's, NSE's, Deribit's, or any long table."""

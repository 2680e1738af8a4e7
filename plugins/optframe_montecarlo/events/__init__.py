"""Simulates a contract that is written as events."""

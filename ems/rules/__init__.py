"""Dispatch by rule: load following and cycle charging."""

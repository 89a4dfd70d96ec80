"""What spans accounts and trials: API tokens, and what an administrator does to accounts."""

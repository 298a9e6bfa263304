"""Cases with known answers, which the scripts and the tests share."""

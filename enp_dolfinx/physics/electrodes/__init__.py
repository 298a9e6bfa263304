"""What all electrodes share, whether they are boundaries or fill a volume."""

"""What each figure shows, for every slice. Matplotlib draws one slice, and the page any."""

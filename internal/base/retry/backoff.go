package retry

import "time"

// Backoff returns the pause after so many failures in a row: a second, and then twice as long each time up to five minutes.
func Backoff(failures int) time.Duration {
	return min(time.Second<<min(max(failures-1, 0), 10), 5*time.Minute)
}

// Poll returns the pause between two looks at what has not changed for so long. It adds at most a tenth to the wait.
func Poll(quiet time.Duration) time.Duration {
	return min(max(quiet/10, 50*time.Millisecond), time.Minute)
}

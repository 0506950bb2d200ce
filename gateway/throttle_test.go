package gateway_test

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
)

func TestGuessesPastTheShareAreToldToComeBack(t *testing.T) {
	s := fresh(t)
	for n := range 6 {
		s.As(s.User, fmt.Sprint("typo ", n)).Do("GET", "f", "").Want(401)
	}
	var guessing sync.WaitGroup
	var turnedAway atomic.Int64
	for n := range 120 {
		guessing.Go(func() {
			accept := []string{"*/*", "text/html"}[n%2]
			reply := s.As(s.User, fmt.Sprint("guess ", n)).Do("GET", "f", "", "Accept", accept, "User-Agent", "Mozilla/5.0")
			if reply.Status != 401 {
				reply.Want(429, "too many passwords").WantHeader("Retry-After", "5").WantHeader("WWW-Authenticate", "")
				turnedAway.Add(1)
			}
		})
	}
	guessing.Wait()
	equal(t, "whether any of 120 guesses at once was turned away", turnedAway.Load() > 0, true)
	s.Put("f", "x")
}

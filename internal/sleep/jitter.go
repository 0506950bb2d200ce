package sleep

import (
	"math/rand/v2"
	"time"
)

// Jitter returns a time between half of length and length, so that processes that failed
// together do not try again together. It draws on the clock's nanoseconds and not on the
// global generator, which lets a simulation on a fake clock replay its pauses.
func Jitter(length time.Duration) time.Duration {
	half := max(length/2, 0)
	random := rand.NewPCG(uint64(time.Now().UnixNano()), uint64(length))
	return half + time.Duration(random.Uint64()%uint64(half+1))
}

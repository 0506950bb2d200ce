package app

import (
	"math"
	"os"
	"runtime/debug"
	"strconv"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// memoryLimit returns the bytes that the process may use in its function or container, or 0 if it has no limit.
func memoryLimit() int64 {
	if megabytes, err := strconv.ParseInt(os.Getenv("AWS_LAMBDA_FUNCTION_MEMORY_SIZE"), 10, 32); err == nil && megabytes > 0 {
		return megabytes << 20
	}
	if limit, err := memlimit.FromCgroup(); err == nil && limit < math.MaxInt64 {
		return int64(limit)
	}
	return 0
}

// defaultUploadMemory leaves three quarters of a limit to the manifest cache, previews and requests.
func defaultUploadMemory(limit int64) Bytes {
	if limit == 0 {
		return 128 << 20
	}
	return Bytes(min(max(limit/4, 8<<20), 1<<30))
}

// limitHeap makes the garbage collector work harder as the process nears the limit of its
// function or container, unless GOMEMLIMIT is set. Uploads' buffers lie outside the heap.
func (s *Settings) limitHeap() {
	const programSize = 32 << 20
	if limit := memoryLimit(); limit > 0 && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(max(limit-int64(s.UploadMemory)-programSize, limit/4))
	}
}

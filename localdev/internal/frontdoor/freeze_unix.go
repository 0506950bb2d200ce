//go:build unix

package frontdoor

import (
	"os"
	"syscall"
)

// A process that has died is noticed at its next invocation.

func freeze(process *os.Process) { _ = process.Signal(syscall.SIGSTOP) }
func thaw(process *os.Process)   { _ = process.Signal(syscall.SIGCONT) }

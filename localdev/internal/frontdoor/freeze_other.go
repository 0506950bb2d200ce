//go:build !unix

package frontdoor

import "os"

// Without a signal that stops a process, functions go on running between invocations.

func freeze(*os.Process) {}
func thaw(*os.Process)   {}

//go:build !linux

package object

// Other systems keep the arena on Go's heap.

func mapMemory(size int) []byte { return make([]byte, size) }

func unmapMemory([]byte) {}

func discardPages([]byte) {}

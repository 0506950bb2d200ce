package object

import "golang.org/x/sys/unix"

// mapMemory returns memory that only counts once it is used, or nil.
func mapMemory(size int) []byte {
	memory, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	if err != nil {
		return nil
	}
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // fewer page faults, where the kernel agrees
	return memory
}

func unmapMemory(memory []byte) { _ = unix.Munmap(memory) }

func discardPages(memory []byte) { _ = unix.Madvise(memory, unix.MADV_DONTNEED) }

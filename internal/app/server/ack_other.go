//go:build !linux

package server

func ackNow(uintptr) {}

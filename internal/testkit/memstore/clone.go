package memstore

import (
	"maps"
	"slices"
)

// Clone returns a store that holds what this one does now, and has none of its hooks.
func (s *Store) Clone() *Store {
	s.mu.Lock()
	defer s.mu.Unlock()
	clone := New()
	clone.MinPartSize, clone.serial = s.MinPartSize, s.serial
	for name, b := range s.buckets {
		copied := *b
		copied.versions, copied.uploads = make(map[string][]*Object, len(b.versions)), make(map[string]*upload, len(b.uploads))
		for key, versions := range b.versions {
			copied.versions[key] = slices.Clone(versions)
		}
		for id, u := range b.uploads {
			copied.uploads[id] = &upload{key: u.key, attributes: u.attributes, parts: maps.Clone(u.parts)}
		}
		clone.buckets[name] = &copied
	}
	return clone
}

package drive

// Rights say what a link or a share allows. The bits are those of the OCS API.
type Rights int

// The single rights, and the usual sets of them.
const (
	CanRead Rights = 1 << iota
	CanUpdate
	CanCreate
	CanDelete

	ReadWrite  = CanRead | CanUpdate | CanCreate | CanDelete
	UploadOnly = CanCreate
)

// Has reports whether r includes all the wanted rights.
func (r Rights) Has(wanted Rights) bool { return r&wanted == wanted }

// Writes reports whether r allows storing a file.
func (r Rights) Writes() bool { return r&(CanCreate|CanUpdate) != 0 }

// On returns those of the rights that mean something for a folder, or for a file.
func (r Rights) On(folder bool) Rights {
	if folder {
		return r & ReadWrite
	}
	return r & (CanRead | CanUpdate)
}

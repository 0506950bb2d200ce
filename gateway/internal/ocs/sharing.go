package ocs

// Sharing is the files_sharing section of the capabilities.
type Sharing struct {
	// Clients assume that sharing works unless they are told otherwise.
	Enabled bool `json:"api_enabled" xml:"api_enabled"`
	// The phones discard all capabilities if one of these is missing.
	Resharing       bool `json:"resharing"         xml:"resharing"`
	SearchMinLength int  `json:"search_min_length" xml:"search_min_length"`
}

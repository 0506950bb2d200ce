package ocs

// Sharing is the files_sharing section of the capabilities. The phones
// discard all capabilities if a key is missing here, so none is left out.
type Sharing struct {
	// Clients assume that sharing works unless they are told otherwise.
	Enabled            bool          `json:"api_enabled"         xml:"api_enabled"`
	Resharing          bool          `json:"resharing"           xml:"resharing"`
	GroupSharing       bool          `json:"group_sharing"       xml:"group_sharing"`
	SearchMinLength    int           `json:"search_min_length"   xml:"search_min_length"`
	DefaultPermissions int           `json:"default_permissions" xml:"default_permissions"`
	Public             publicSharing `json:"public"              xml:"public"`
}

type publicSharing struct {
	Enabled  bool `json:"enabled"  xml:"enabled"`
	Multiple bool `json:"multiple" xml:"multiple"`
	Upload   bool `json:"upload"   xml:"upload"`
	// Nextcloud has its own words for the next two.
	MultipleLinks bool `json:"multiple_links"       xml:"multiple_links"`
	FilesDrop     bool `json:"upload_files_drop"    xml:"upload_files_drop"`
	UploadOnly    bool `json:"supports_upload_only" xml:"supports_upload_only"`
	SendMail      bool `json:"send_mail"            xml:"send_mail"`

	Password struct {
		Enforced bool `json:"enforced" xml:"enforced"`
	} `json:"password" xml:"password"`
	// DefaultExpiry is about an expiry that the server sets. Users can always set their own.
	DefaultExpiry struct {
		Enabled bool `json:"enabled" xml:"enabled"`
	} `json:"expire_date" xml:"expire_date"`
}

// OfferLinks announces public links, and no other kind of share.
func (s *Sharing) OfferLinks() {
	s.Enabled, s.DefaultPermissions = true, 1
	s.Public = publicSharing{Enabled: true, Multiple: true, MultipleLinks: true, Upload: true, FilesDrop: true, UploadOnly: true}
}

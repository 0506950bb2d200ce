package ocs

// Sharing is the files_sharing section of the capabilities. The phones
// discard all capabilities if a key is missing here, so none is left out.
type Sharing struct {
	// Clients assume that sharing works unless they are told otherwise.
	Enabled            bool `json:"api_enabled"         xml:"api_enabled"`
	Resharing          bool `json:"resharing"           xml:"resharing"`
	GroupSharing       bool `json:"group_sharing"       xml:"group_sharing"`
	SearchMinLength    int  `json:"search_min_length"   xml:"search_min_length"`
	DefaultPermissions int  `json:"default_permissions" xml:"default_permissions"`
	// Roles makes ownCloud's desktops open the page instead of a dialog of their own.
	Roles  bool          `json:"sharing_roles,omitempty" xml:"sharing_roles,omitempty"`
	Public publicSharing `json:"public"              xml:"public"`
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

// OfferShares announces shares with accounts and groups.
func (s *Sharing) OfferShares() { s.Enabled, s.DefaultPermissions, s.GroupSharing = true, 1, true }

// OfferLinks announces public links.
func (s *Sharing) OfferLinks() {
	s.Enabled, s.DefaultPermissions = true, 1
	s.Public = publicSharing{Enabled: true, Multiple: true, MultipleLinks: true, Upload: true, FilesDrop: true, UploadOnly: true}
}

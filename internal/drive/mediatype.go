package drive

import (
	"path"
	"strings"
)

// ContentType returns the media type for a file's name. It asks no table of the
// system's, so every instance gives the same answer, also in an empty container.
func ContentType(p Path) string {
	if known, ok := mediaTypes[strings.ToLower(path.Ext(p.Name()))]; ok {
		return known
	}
	return "application/octet-stream"
}

// inUTF8 keeps a browser from guessing a text's encoding.
const inUTF8 = "; charset=utf-8"

var mediaTypes = map[string]string{

	// Pictures
	".jpg": "image/jpeg", ".jpeg": "image/jpeg", ".jpe": "image/jpeg",
	".jfif": "image/jpeg",
	".png":  "image/png",
	".apng": "image/apng",
	".gif":  "image/gif",
	".webp": "image/webp",
	".heic": "image/heic",
	".heif": "image/heif", ".hif": "image/heif",
	".avif": "image/avif",
	".jxl":  "image/jxl",
	".jp2":  "image/jp2",
	".bmp":  "image/bmp",
	".tif":  "image/tiff", ".tiff": "image/tiff",
	".svg": "image/svg+xml", ".svgz": "image/svg+xml",
	".ico":  "image/vnd.microsoft.icon",
	".psd":  "image/vnd.adobe.photoshop",
	".xcf":  "image/x-xcf",
	".djvu": "image/vnd.djvu",
	".dng":  "image/x-adobe-dng",
	".cr2":  "image/x-canon-cr2",
	".cr3":  "image/x-canon-cr3",
	".nef":  "image/x-nikon-nef",
	".arw":  "image/x-sony-arw",
	".orf":  "image/x-olympus-orf",
	".raf":  "image/x-fuji-raf",
	".rw2":  "image/x-panasonic-rw2",
	".pef":  "image/x-pentax-pef",

	// Video
	".mp4": "video/mp4", ".m4v": "video/mp4",
	".mov": "video/quicktime", ".qt": "video/quicktime",
	".mkv":  "video/x-matroska",
	".webm": "video/webm",
	".avi":  "video/x-msvideo",
	".mpg":  "video/mpeg", ".mpeg": "video/mpeg", ".vob": "video/mpeg",
	".mts": "video/mp2t", ".m2ts": "video/mp2t", ".ts": "video/mp2t",
	".3gp": "video/3gpp",
	".3g2": "video/3gpp2",
	".ogv": "video/ogg",
	".wmv": "video/x-ms-wmv",
	".flv": "video/x-flv",

	// Sound
	".mp3": "audio/mpeg",
	".m4a": "audio/mp4", ".m4b": "audio/mp4",
	".aac":  "audio/aac",
	".flac": "audio/flac",
	".ogg":  "audio/ogg", ".oga": "audio/ogg", ".opus": "audio/ogg",
	".wav": "audio/wav",
	".aif": "audio/x-aiff", ".aiff": "audio/x-aiff",
	".wma": "audio/x-ms-wma",
	".mka": "audio/x-matroska",
	".amr": "audio/amr",
	".mid": "audio/midi", ".midi": "audio/midi",
	".m3u":  "audio/x-mpegurl",
	".m3u8": "application/vnd.apple.mpegurl",

	// Text
	".txt": "text/plain" + inUTF8, ".text": "text/plain" + inUTF8, ".log": "text/plain" + inUTF8,
	".ini": "text/plain" + inUTF8, ".conf": "text/plain" + inUTF8, ".cfg": "text/plain" + inUTF8, ".srt": "text/plain" + inUTF8,
	".md": "text/markdown" + inUTF8, ".markdown": "text/markdown" + inUTF8,
	".csv":  "text/csv" + inUTF8,
	".tsv":  "text/tab-separated-values" + inUTF8,
	".html": "text/html" + inUTF8, ".htm": "text/html" + inUTF8,
	".css": "text/css" + inUTF8,
	".js":  "text/javascript" + inUTF8, ".mjs": "text/javascript" + inUTF8,
	".xml": "text/xml" + inUTF8,
	".ics": "text/calendar" + inUTF8,
	".vcf": "text/vcard" + inUTF8,
	".vtt": "text/vtt" + inUTF8,
	".tex": "text/x-tex" + inUTF8,
	".rst": "text/x-rst" + inUTF8,
	".org": "text/org" + inUTF8,
	".py":  "text/x-python" + inUTF8,
	".go":  "text/x-go" + inUTF8,
	".c":   "text/x-c" + inUTF8, ".h": "text/x-c" + inUTF8,
	".cc": "text/x-c++" + inUTF8, ".cpp": "text/x-c++" + inUTF8, ".hpp": "text/x-c++" + inUTF8,
	".java": "text/x-java" + inUTF8,
	".rs":   "text/x-rust" + inUTF8,
	".sh":   "text/x-shellscript" + inUTF8,
	".json": "application/json",
	".yaml": "application/yaml", ".yml": "application/yaml",
	".toml":  "application/toml",
	".sql":   "application/sql",
	".xhtml": "application/xhtml+xml",

	// Documents
	".pdf": "application/pdf",
	".rtf": "application/rtf",
	".ps":  "application/postscript", ".eps": "application/postscript",
	".epub": "application/epub+zip",
	".mobi": "application/x-mobipocket-ebook",
	".cbz":  "application/vnd.comicbook+zip",
	".cbr":  "application/vnd.comicbook-rar",
	".doc":  "application/msword", ".dot": "application/msword",
	".xls": "application/vnd.ms-excel", ".xlt": "application/vnd.ms-excel",
	".ppt": "application/vnd.ms-powerpoint", ".pps": "application/vnd.ms-powerpoint",
	".docx":    "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
	".dotx":    "application/vnd.openxmlformats-officedocument.wordprocessingml.template",
	".xlsx":    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
	".xltx":    "application/vnd.openxmlformats-officedocument.spreadsheetml.template",
	".pptx":    "application/vnd.openxmlformats-officedocument.presentationml.presentation",
	".ppsx":    "application/vnd.openxmlformats-officedocument.presentationml.slideshow",
	".docm":    "application/vnd.ms-word.document.macroEnabled.12",
	".xlsm":    "application/vnd.ms-excel.sheet.macroEnabled.12",
	".pptm":    "application/vnd.ms-powerpoint.presentation.macroEnabled.12",
	".odt":     "application/vnd.oasis.opendocument.text",
	".ott":     "application/vnd.oasis.opendocument.text-template",
	".ods":     "application/vnd.oasis.opendocument.spreadsheet",
	".odp":     "application/vnd.oasis.opendocument.presentation",
	".odg":     "application/vnd.oasis.opendocument.graphics",
	".pages":   "application/vnd.apple.pages",
	".numbers": "application/vnd.apple.numbers",
	".eml":     "message/rfc822",
	".gpx":     "application/gpx+xml",
	".kml":     "application/vnd.google-earth.kml+xml",
	".geojson": "application/geo+json",

	// Archives and others
	".zip": "application/zip",
	".gz":  "application/gzip", ".tgz": "application/gzip",
	".tar":    "application/x-tar",
	".bz2":    "application/x-bzip2",
	".xz":     "application/x-xz",
	".zst":    "application/zstd",
	".7z":     "application/x-7z-compressed",
	".rar":    "application/vnd.rar",
	".iso":    "application/x-iso9660-image",
	".dmg":    "application/x-apple-diskimage",
	".apk":    "application/vnd.android.package-archive",
	".deb":    "application/vnd.debian.binary-package",
	".jar":    "application/java-archive",
	".wasm":   "application/wasm",
	".kdbx":   "application/x-keepass2",
	".sqlite": "application/vnd.sqlite3",
	".ttf":    "font/ttf",
	".otf":    "font/otf",
	".woff":   "font/woff",
	".woff2":  "font/woff2",
}

package app

import (
	"testing"

	"github.com/spf13/pflag"
)

func TestUploadMemoryFollowsAFunctionsLimit(t *testing.T) {
	for _, test := range []struct{ megabytes, variable, want string }{
		{"128", "", "32 MiB"}, {"512", "", "128 MiB"}, {"10240", "", "1.0 GiB"}, {"128", "64MiB", "64 MiB"},
	} {
		t.Setenv("AWS_LAMBDA_FUNCTION_MEMORY_SIZE", test.megabytes)
		t.Setenv("BUCKETDAV_UPLOAD_MEMORY", test.variable)
		var s Settings
		flags := pflag.NewFlagSet("", pflag.ContinueOnError)
		s.GatewayFlags(flags)
		if err := ApplyEnvironment(flags); err != nil || s.UploadMemory.String() != test.want {
			t.Errorf("%+v gave %s, %v", test, &s.UploadMemory, err)
		}
	}
}

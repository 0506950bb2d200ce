package setup

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"testing"
)

func TestAChainOfInvocationsNeitherBranchesNorGoesOnForEver(t *testing.T) {
	invoked := make(chan string, 10)
	lambda := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		payload, _ := io.ReadAll(r.Body)
		invoked <- r.URL.Path + " " + string(payload)
		w.WriteHeader(http.StatusAccepted)
	}))
	defer lambda.Close()
	for name, value := range map[string]string{
		"AWS_ENDPOINT_URL": lambda.URL, "AWS_REGION": "us-east-1", "AWS_ACCESS_KEY_ID": "key", "AWS_SECRET_ACCESS_KEY": "secret",
		"AWS_EC2_METADATA_DISABLED": "true", "AWS_CONFIG_FILE": os.DevNull, "AWS_SHARED_CREDENTIALS_FILE": os.DevNull, "AWS_PROFILE": "",
		"AWS_LAMBDA_FUNCTION_NAME": "self", "BUCKETDAV_BUCKET": "files", "BUCKETDAV_LOG_LEVEL": "error",
	} {
		t.Setenv(name, value)
	}
	f, err := Open(t.Context(), 0)
	if err != nil {
		t.Fatal(err)
	}
	for _, turn := range []int{17, maxTurns, maxTurns + 1} {
		f.Begin(turn)
		f.HandOn(t.Context(), "a/")
		f.HandOn(t.Context(), "a/")
	}
	var got []string
	for len(invoked) > 0 {
		got = append(got, <-invoked)
	}
	const route = "/2015-03-31/functions/self/invocations "
	if want := []string{route + `{"resume":"a/","turn":17}`, route + `{"resume":"a/","turn":100}`}; !slices.Equal(got, want) {
		t.Errorf("the invocations are %q", got)
	}
}

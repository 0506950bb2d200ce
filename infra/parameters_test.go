package infra

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/sam"
)

const secretARN = "arn:aws:secretsmanager:us-east-2:123456789012:secret:oidc-a1B2c3" //nolint:gosec // a name, not a secret

var (
	domain = sam.Values{
		"DomainName": "files.example.org", "CertificateArn": "arn:aws:acm:us-east-2:123456789012:certificate/12345678-1234-1234-1234-123456789012",
	}
	alb      = domain.With(sam.Values{"FrontDoor": "alb", "VpcId": "vpc-0a1b2c3d", "SubnetIds": "subnet-0a1b2c3d, subnet-0a1b2c3d4e5f60718"})
	provider = sam.Values{"Login": "accounts", "OidcIssuer": "https://id.example.org", "OidcClientId": "bucketdav"}
)

func TestEachParameterTakesWhatWorksAndRefusesWhatCannot(t *testing.T) {
	template := loadTemplate(t)
	for name, c := range map[string]struct{ good, bad []string }{
		"UserName": {[]string{"kim@example.org", "7"}, []string{"", "a:b", "a/b", "..", "a b"}},
		"ExistingBucket": {
			[]string{"my.files-1", "Old_Bucket"},
			[]string{"s3://files", "files/", "arn:aws:s3:::files", "*", "a b", "ab", "a..b", "f--use1-az4--x-s3", "f-s3alias"},
		},
		"Prefix": {
			[]string{"a/b c/", "Fotos é/写真/", ".hidden/", "a/.bucketdav/", ".../", "$a/", `a\b/`, strings.Repeat("x", 255) + "/", strings.Repeat("é", 127) + "/", strings.Repeat("写", 85) + "/"},
			[]string{
				"a", "/", "/a/", "a//", ".bucketdav/", ".bucketdav/a/", "../", "./", "a/../", " .. /", "\u00a0./", `a\../`, `.\a/`, "*/", "a?/",
				"${aws:userid}/", "a\n/", "\uef41/", strings.Repeat("x", 256) + "/", strings.Repeat("é", 128) + "/", strings.Repeat("写", 86) + "/",
			},
		},
		"KeepVersionsDays":  {[]string{"1", "3650"}, []string{"", "0", "-1", "1.5", "1e3", "99999999999"}},
		"RequestsPerSecond": {[]string{"1", "5000"}, []string{"0", "2.5"}},
		"MaxInstances":      {[]string{"0", "10"}, []string{"0.0", "00", "0.5", "-1"}},
		"EventInstances":    {[]string{"2", "10", "1000"}, []string{"1", "2.5", "1001"}},
		"LogRetentionDays":  {[]string{"7"}, []string{"2", "7.5"}},
		"ScanSchedule": {
			[]string{
				"rate(1 day)", "rate(15 minutes)", "cron(0 3 * * ? *)", "cron(0/15 8-17 ? * MON-FRI *)", "cron(0 */6 1,15 jan,JUL ? 2027-2030)",
				"cron(15 10 ? * 6L *)", "cron(0 0 ? * 3#2 *)", "cron(0 0 L * ? *)", "cron(0 0 3W * ? *)", "cron(0 0 L,15 * ? *)", "cron(/5 3 * * ? *)",
			},
			[]string{
				"", "6 hours", "rate(1 days)", "rate(6 hour)", "rate(0 hours)", "rate(1.5 hours)", "rate(30 seconds)", "cron(0 3 * * *)",
				"cron(0 3 * * * *)", "cron(0 3 ? * ? *)", "cron(0 3 * * ?)", "cron(0 0 3 * * ? *)", "cron(? 3 * * ? *)", "0 3 * * ? *",
			},
		},
		"DomainName": {
			[]string{"", "a.xn--p1ai", "*.example.org", "files"},
			[]string{"https://a.org", "a.org/", "a.org:443", "a.org b.org", "none", "a.org,b.org", "a..org", ".a.org", "kim@a.org"},
		},
		"AlarmEmail": {[]string{"o'neil+aws@mail.example.org"}, []string{"kim", "kim@host", "a@b.org,c@d.org", "Kim <a@b.org>"}},
		"CorsOrigins": {
			[]string{"https://App.example.org/, http://localhost:3000,http://[::1]:80", "capacitor://localhost"},
			[]string{"*", "app.example.org", "https://*.example.org", "https://a.org/app", "https://a.org,", `"https://a.org`, "https://a.org https://b.org", " "},
		},
		"OidcIssuer": {
			[]string{"https://id.example.org:8443/realms/a%20b/"},
			[]string{"id.example.org", "http://id.example.org", "https://a.org?x", "https://a.org/#", "https://u@a.org", "https:///a", "https://a.org/%", "https://a.org "},
		},
		"OidcAllow": {
			[]string{"*", "kim@example.org, @example.com,group:Büro Nord"},
			[]string{"example.org", "*@example.org", "kim@", "group:", "group: ", "*,", `group:"a`, "a@b.org c@d.org"},
		},
		"OidcClientSecretArn": {[]string{secretARN}, []string{"hunter2", strings.TrimSuffix(secretARN, "-a1B2c3"), secretARN + "*"}},
	} {
		for _, value := range c.good {
			if err := template.CheckValue(name, value); err != nil {
				t.Errorf("%q: %v", value, err)
			}
		}
		for _, value := range c.bad {
			if err := template.Check(sam.Values{name: value}); err == nil || !strings.Contains(err.Error(), "the parameter "+name+" must") {
				t.Errorf("%s=%q gave %v", name, value, err)
			}
		}
	}
}

// CloudFormation checks a pattern even where the value is not used, and on every update.
func TestValuesThatAStackDoesNotUseAreNotRefused(t *testing.T) {
	template := loadTemplate(t)
	for _, values := range []sam.Values{
		alb.With(sam.Values{"DomainName": "Files.Example.org"}), alb.With(sam.Values{"DomainName": "files.example.org."}),
		{"VpcId": "none"}, {"SubnetIds": "subnet-0a1b2c3d"}, {"SubnetIds": "none"}, {"CertificateArn": "none"},
	} {
		if err := template.Check(values); err != nil {
			t.Errorf("%v gave %v", values, err)
		}
	}
}

func TestParametersThatDoNotGoTogetherAreRefused(t *testing.T) {
	template := loadTemplate(t)
	for _, c := range []struct {
		values sam.Values
		says   string
	}{
		{domain.With(sam.Values{"CertificateArn": ""}), "needs CertificateArn"},
		{domain.With(sam.Values{"FrontDoor": "function-url"}), "cannot have a custom domain"},
		{alb.With(sam.Values{"DomainName": ""}), "AlbIsComplete"},
		{alb.With(sam.Values{"CertificateArn": ""}), "needs CertificateArn"},
		{alb.With(sam.Values{"VpcId": ""}), "AlbIsComplete"},
		{alb.With(sam.Values{"SubnetIds": ""}), "AlbIsComplete"},
		{domain.With(sam.Values{"CertificateArn": "none"}), "needs CertificateArn"},
		{alb.With(sam.Values{"VpcId": "none"}), "AlbIsComplete"},
		{alb.With(sam.Values{"SubnetIds": "none"}), "AlbIsComplete"},
		{sam.Values{"Login": "accounts", "Prefix": "a/"}, "Prefix is for a single user"},
		{provider.With(sam.Values{"Login": "single-user"}), "needs Login=accounts"},
		{provider.With(sam.Values{"OidcClientId": ""}), "OidcClientId"},
	} {
		if err := template.Check(c.values); err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%v gave %v", c.values, err)
		}
	}
}

func TestTheLongestValuesFitLambdasLimitOnVariables(t *testing.T) {
	template := loadTemplate(t)
	longest := func(name, start, filler, end string) string {
		size := 0
		for size < 5000 && template.CheckValue(name, start+strings.Repeat(filler, size+1)+end) == nil {
			size++
		}
		return start + strings.Repeat(filler, size) + end
	}
	shared := sam.Values{"ExistingBucket": longest("ExistingBucket", "aa", "a", ""), "CorsOrigins": longest("CorsOrigins", "https://", "a", "")}
	// What AWS chooses is at its longest too.
	names := sam.Names{
		"StateBucket": strings.Repeat("s", 63), "MaintenanceFunction": strings.Repeat("m", 64), "Password": strings.Repeat("p", 255),
		"StreamUrl.FunctionUrl": "https://" + strings.Repeat("u", 32) + ".lambda-url.ap-southeast-2.on.aws/",
	}
	stackOf(t, shared.With(sam.Values{"Prefix": longest("Prefix", "", "a", "/"), "UserName": longest("UserName", "", "a", "")}), names)
	for _, filler := range []string{"a", "😀"} {
		stackOf(t, shared.With(provider).With(sam.Values{
			"OidcIssuer": longest("OidcIssuer", "https://", "a", ""), "OidcClientId": longest("OidcClientId", "", "a", ""),
			"OidcAllow": longest("OidcAllow", "group:", filler, ""), "OidcClientSecretArn": longest("OidcClientSecretArn", secretARN, "a", "-a1B2c3"),
		}), names)
	}
}

func TestTheProvidersSecretIsKeptAndReadOnlyWhereItIsUsed(t *testing.T) {
	both := sam.Values{"OidcClientSecret": "typed", "OidcClientSecretArn": secretARN}
	for _, c := range []struct {
		values sam.Values
		read   string
	}{
		{both, ""},
		{provider, ""},
		{provider.With(sam.Values{"OidcClientSecret": "none"}), ""},
		{provider.With(sam.Values{"OidcClientSecret": "typed"}), "ProviderSecret"},
		{provider.With(both), secretARN},
	} {
		s := stackOf(t, c.values, nil)
		_, kept := s.Resources["ProviderSecret"]
		read, granted := s.Functions["GatewayFunction"].Environment.Variables["BUCKETDAV_PROVIDER_SECRET"], s.Statements["ProviderSecret"].Resources
		if read != c.read || kept != (c.read == "ProviderSecret") || !slices.Equal(granted, strings.Fields(c.read)) {
			t.Errorf("with %v the gateway reads %q and may read %q; the stack keeps one: %v", c.values, read, granted, kept)
		}
	}
}

// The SAM CLI takes Enter for the default at every question, but for the three kinds that are looked for here.
func TestAGuidedDeploymentNeedsOneTypedAnswer(t *testing.T) {
	for name, p := range loadTemplate(t).Parameters() {
		if p.Default == nil || p.NoEcho && name != "OidcClientSecret" {
			t.Errorf("the question for %s takes no empty answer", name)
		}
	}
	for _, values := range []sam.Values{nil, {"FrontDoor": "function-url"}, alb} {
		s := stackOf(t, values, nil)
		functions, functionsErr := sam.Properties[struct {
			URL *struct{} `yaml:"FunctionUrlConfig"`
		}](s, "AWS::Serverless::Function")
		roles, rolesErr := sam.Properties[struct {
			Name string `yaml:"RoleName"`
		}](s, "AWS::IAM::Role")
		must(t, functionsErr, rolesErr)
		for id, function := range s.Functions {
			hasAPI := false
			for event := range maps.Values(function.Events) {
				hasAPI = hasAPI || event.Type == "Api" || event.Type == "HttpApi"
			}
			if hasAPI || functions[id].URL != nil {
				t.Errorf("SAM would ask whether %s may go without authentication, and Enter ends the deployment", id)
			}
		}
		for id, role := range roles {
			if role.Name != "" {
				t.Errorf("%s has a name, so it needs more than CAPABILITY_IAM", id)
			}
		}
	}
}

func TestTheReferenceListsEveryParameter(t *testing.T) {
	_, rest, _ := strings.Cut(reference(t), "| Parameter |")
	table, _, _ := strings.Cut(rest, "\n\n")
	var listed []string
	for _, row := range strings.Split(table, "\n")[2:] {
		listed = append(listed, strings.FieldsFunc(strings.Split(row, "|")[1], func(r rune) bool { return strings.ContainsRune("`, ", r) })...)
	}
	slices.Sort(listed)
	if declared := slices.Sorted(maps.Keys(loadTemplate(t).Parameters())); !slices.Equal(listed, declared) {
		t.Errorf("the reference lists\n%q\nand the template has\n%q", listed, declared)
	}
}

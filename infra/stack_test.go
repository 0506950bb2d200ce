package infra

import (
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/bucketdav/bucketdav/internal/app"
)

type environment struct {
	Variables map[string]yaml.Node `yaml:"Variables"`
}

type stack struct {
	Parameters map[string]struct {
		Default *string `yaml:"Default"`
	} `yaml:"Parameters"`
	Globals struct {
		Function struct {
			Environment environment `yaml:"Environment"`
		} `yaml:"Function"`
	} `yaml:"Globals"`
	Resources map[string]struct {
		Type       string `yaml:"Type"`
		Properties struct {
			CodeURI           string      `yaml:"CodeUri"`
			FunctionName      string      `yaml:"FunctionName"`
			Environment       environment `yaml:"Environment"`
			InvokeMode        string      `yaml:"InvokeMode"`
			TargetFunctionArn string      `yaml:"TargetFunctionArn"`
		} `yaml:"Properties"`
	} `yaml:"Resources"`
	Outputs map[string]yaml.Node `yaml:"Outputs"`
}

func TestAnExistingStackUpdatesInPlace(t *testing.T) {
	s := parsed[stack](t)
	for name := range strings.FieldsSeq(`FrontDoor Login UserName ExistingBucket Prefix KeepVersionsDays ScanSchedule RequestsPerSecond
		MaxInstances LogRetentionDays DomainName CertificateArn VpcId SubnetIds`) {
		if _, kept := s.Parameters[name]; !kept {
			t.Errorf("the parameter %s is gone", name)
		}
	}
	for name, parameter := range s.Parameters {
		if parameter.Default == nil {
			t.Errorf("the parameter %s has no default", name)
		}
	}
	for name := range strings.FieldsSeq("ServerUrl WebDavUrl User PasswordCommand CommandFlags DomainTarget") {
		if _, kept := s.Outputs[name]; !kept {
			t.Errorf("the output %s is gone", name)
		}
	}
	// A new one of these would lose data, the password or the server's address.
	for name := range strings.FieldsSeq("FilesBucket StateBucket Password Api ApiDomain Alb GatewayFunction GatewayUrl") {
		if _, kept := s.Resources[name]; !kept {
			t.Errorf("the resource %s is gone", name)
		}
	}
}

func TestOnlyTheFunctionForSignedLinksStreams(t *testing.T) {
	s := parsed[stack](t)
	for name, resource := range s.Resources {
		target := s.Resources[strings.TrimSuffix(resource.Properties.TargetFunctionArn, ".Arn")]
		signedOnly := target.Properties.Environment.Variables["BUCKETDAV_SIGNED_ONLY"].Value == "true"
		if resource.Type == "AWS::Lambda::Url" && (resource.Properties.InvokeMode == "RESPONSE_STREAM") != signedOnly {
			t.Errorf("%s is %s, which its function does not expect", name, resource.Properties.InvokeMode)
		}
	}
}

func TestTheFunctionsReadEveryVariableThatTheTemplateSets(t *testing.T) {
	var settings app.Settings
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	settings.StoreFlags(flags)
	settings.HomeFlags(flags)
	settings.GatewayFlags(flags)
	own, err := os.ReadFile("../functions/internal/setup/setup.go")
	must(t, err)
	s := parsed[stack](t)
	variables := s.Globals.Function.Environment.Variables
	for _, resource := range s.Resources {
		maps.Copy(variables, resource.Properties.Environment.Variables)
	}
	for variable := range variables {
		flag := strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(variable, "BUCKETDAV_"), "_", "-"))
		if flags.Lookup(flag) == nil && !strings.Contains(string(own), `"`+flag+`"`) {
			t.Errorf("nothing reads %s", variable)
		}
	}
}

// It runs make as SAM does: in a copy of CodeUri, on the makefile where it is. A stand-in for go shows where that would build.
func TestSAMCopiesOnlyAMakefileAndBuildsInTheSourceTree(t *testing.T) {
	root, err := filepath.Abs("..")
	bin := t.TempDir()
	must(t, err, os.WriteFile(filepath.Join(bin, "go"), []byte("#!/bin/sh\nfor last; do :; done; ls go.mod \"$last/main.go\"\n"), 0o700)) //nolint:gosec // it is a program
	for name, resource := range parsed[stack](t).Resources {
		if resource.Type != "AWS::Serverless::Function" {
			continue
		}
		if resource.Properties.FunctionName != "" {
			t.Errorf("%s has a name of its own, which a long stack name can make too long", name)
		}
		code := filepath.Join(root, resource.Properties.CodeURI)
		if copied, err := os.ReadDir(code); err != nil || len(copied) != 1 {
			t.Errorf("for %s, SAM would copy %v: %v", name, copied, err)
		}
		cmd := exec.CommandContext(t.Context(), "make", "--makefile", filepath.Join(code, "Makefile"), "build-"+name)
		cmd.Dir, cmd.Env = t.TempDir(), append(os.Environ(), "ARTIFACTS_DIR="+t.TempDir(), "PATH="+bin+":"+os.Getenv("PATH"))
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s", name, err, output)
		}
	}
}

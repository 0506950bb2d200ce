// Package infra holds deployment examples, and the tests of the SAM template.
package infra

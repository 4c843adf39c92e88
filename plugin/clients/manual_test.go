package clients

import (
	"testing"

	"github.com/activedns/activedns/plugin/internal/options/optionstest"
)

func TestTheManualHasEveryOption(t *testing.T) { optionstest.Documented(t, "clients", optionTable) }

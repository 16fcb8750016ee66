package percent

import "testing"

func TestSharesAreReadAndWrittenAgain(t *testing.T) {
	for text, want := range map[string]string{
		"90%": "90%", "0.9": "90%", "7 %": "7%", "0.07": "7%", "12.5%": "12.5%",
		"1%": "1%", "1": "100%", "100%": "100%", "5e-2": "5%",
	} {
		if share, err := Parse(text); err != nil || Format(share) != want {
			t.Errorf("%q gives %v, %v; want %s", text, share, err, want)
		}
	}
}

func TestWhatIsNoShareIsRefused(t *testing.T) {
	for _, text := range []string{"", "%", "90", "0", "0.9%", "101%", "-5%", "NaN", "Inf%", "90%%", "half", "0,9"} {
		if share, err := Parse(text); err == nil {
			t.Errorf("%q gives %v", text, share)
		}
	}
}

package starter

import (
	"strings"
	"testing"
)

func TestNamesOfSecrets(t *testing.T) {
	const secrets = `password Password userPassword passwordhash password_hash hashed_password encrypted_password
		password_salt passwd pwd pass pin salt api_key apiKey APIKey x-api-key client_secret secret_key access_token
		refreshToken token token_hash private_key_pem credentials totp_secret recovery_codes cvv card_number ssn`
	const others = `password_changed_at token_count prompt_tokens token_id token_type secretary passenger boarding_pass
		product_key key id compass salt_grams sea_salt shipping pin_count hash public_key author`
	for name := range strings.FieldsSeq(secrets) {
		if !isSecretName(name) {
			t.Errorf("%s is not taken for a secret", name)
		}
	}
	for name := range strings.FieldsSeq(others) {
		if isSecretName(name) {
			t.Errorf("%s is taken for a secret", name)
		}
	}
}

const (
	usersWithSecrets = `
		create table users (id int primary key, name text, password text, has_password bool, login text, prefs jsonb);
		insert into users values (1, 'ann', 'hidden', true, '$2b$12$hiddenhiddenhiddenhidden',
			'{"a": [{"token": "hidden"}]}');`
	saleWithSecrets = `{"id": 7, "user_id": 1, "apiKey": "hidden", "card": {"brand": "visa", "cvv": "hidden"}}`
)

func TestAProposedTableHasNoSecrets(t *testing.T) {
	r := newRig(t, usersWithSecrets)
	r.produce(saleWithSecrets)
	r.write([]string{"users"}, `TODO: check fails until the table is made`, `^dead_letters:\n  pause_at: 50% `,
		`^    # user_password: user.password # left out: it looks like a secret$`, `^    # api_key: sale.apiKey # left out`)
	r.createProposed()
	r.loads(`table fact`, `select 7, 1, 'visa', 'ann', true`)
}

func TestAnExistingTableGetsNoSecrets(t *testing.T) {
	r := newRig(t, usersWithSecrets+`create table fact (id int, password text, card jsonb, raw jsonb);
		create table strict (id int, password text not null)`)
	r.produce(saleWithSecrets)
	r.write([]string{"users"}, `^    # password: user.password # left out`, `^    # raw: sale # left out`)
	r.loads(`table fact`, `select 7, null, null, null`)
	r.Output = "strict"
	r.write([]string{"users"}, `TODO: password is required, but is left out as a secret`)
	r.check("password")
}

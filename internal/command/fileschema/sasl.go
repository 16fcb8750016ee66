package fileschema

// sasl is the login to the brokers. tls describes the files for the token server.
func sasl(tls func(description string) schema) schema {
	// Kafka's own files spell a mechanism in capitals.
	const (
		withPassword = `PLAIN|SCRAM[-_]SHA[-_](256|512)`
		withToken    = `OAUTHBEARER`
		withAWS      = `AWS[-_]MSK[-_]IAM`
	)
	login := section("The login to the brokers.", keys{
		"mechanism": typed("The SASL mechanism, in small or capital letters.",
			oneOf("plain", "scram-sha-256", "scram-sha-512", "oauthbearer", "aws-msk-iam"),
			matching("^("+withPassword+"|"+withToken+"|"+withAWS+")$")),
		"user":          text("The user, for plain and SCRAM."),
		"password":      text("The password; best a variable, such as ${KAFKA_PASSWORD}."),
		"token_url":     text("For oauthbearer: the https:// or http:// address that issues tokens."),
		"client_id":     text("The client's name at the token server."),
		"client_secret": text("The client's secret; best a variable, such as ${KAFKA_CLIENT_SECRET}."),
		"scope":         text("The scopes to ask the token server for, separated by spaces."),
		"extensions":    mapping("SASL extensions, which go to the brokers with the token.", text("A value.")).orNull(),
		"tls":           tls("For a token_url that needs more than the system's authorities."),
	}, "mechanism")
	return login.orNull().with(schema{"allOf": []schema{
		mechanismNeeds(`plain|scram-sha-(256|512)|`+withPassword, "user", "password"),
		mechanismNeeds(`oauthbearer|`+withToken, "token_url", "client_id", "client_secret"),
	}})
}

// mechanismNeeds requires keys of a login whose mechanism matches a pattern, unless a YAML merge key may bring them.
func mechanismNeeds(pattern string, required ...string) schema {
	return schema{
		"if": schema{
			"properties": schema{"mechanism": matching("^(" + pattern + ")$")},
			"required":   []string{"mechanism"},
			"not":        schema{"required": []string{"<<"}},
		},
		"then": schema{"required": required},
	}
}

"""Prints headers.json: messages whose schemas confluent-kafka names in headers, and messages that it encrypts.

    pip install 'confluent-kafka[avro,protobuf,json]' tink hkdf
    python headers.py URL_OF_AN_EMPTY_REGISTRY > headers.json
"""
import base64, json, sys, urllib.request

from confluent_kafka.schema_registry import (
    Rule, RuleKind, RuleMode, RuleParams, RuleSet, Schema, SchemaRegistryClient, header_schema_id_serializer)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.schema_registry.rules.encryption.dek_registry.dek_registry_client import DekRegistryClient
from confluent_kafka.schema_registry.rules.encryption.encrypt_executor import EncryptionExecutor, FieldEncryptionExecutor
from confluent_kafka.schema_registry.rules.encryption.localkms.local_driver import LocalKmsDriver
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format
from google.type import postal_address_pb2

url = sys.argv[1]
client = SchemaRegistryClient({"url": url})
in_header = {"schema.id.serializer": header_schema_id_serializer}
messages = {}


def write(topic, key, value):
    headers = []
    text = lambda data: base64.b64encode(data).decode()
    messages[topic] = {field.value: text(serialise(data, SerializationContext(topic, field, headers)))
                       for field, (serialise, data) in [(MessageField.KEY, key), (MessageField.VALUE, value)]}
    messages[topic]["headers"] = {name: text(data) for name, data in headers}


def record(name, *fields):
    return json.dumps(dict(type="record", name=name, fields=fields))


avro_key = AvroSerializer(client, record("Key", dict(name="id", type="long")), conf=in_header), dict(id=-7)
sale = dict(id=-7, ship_to=dict(locality="Zürich"))
address = dict(type="record", name="Address", fields=[dict(name="locality", type="string")])
avro_sale = record("Sale", dict(name="id", type="long"), dict(name="ship_to", type=address))
write("avro", avro_key, (AvroSerializer(client, avro_sale, conf=in_header), sale))

json_sale = JSONSerializer('{"title": "Sale", "type": "object"}', client, conf=in_header)
write("json", (json_sale, dict(id=-7)), (json_sale, sale))

file = descriptor_pool.Default().Add(text_format.Parse("""
    name: "sale.proto" syntax: "proto3" dependency: "google/type/postal_address.proto"
    message_type { name: "Key" field { name: "id" number: 1 type: TYPE_INT64 } }
    message_type { name: "Events" nested_type { name: "Refund" } nested_type { name: "Sale"
        field { name: "id" number: 1 type: TYPE_INT64 }
        field { name: "ship_to" number: 2 type: TYPE_MESSAGE type_name: ".google.type.PostalAddress" } } }
    """, descriptor_pb2.FileDescriptorProto()))
Key, Sale = (message_factory.GetMessageClass(file.pool.FindMessageTypeByName(n)) for n in ["Key", "Events.Sale"])
keys, sales = (ProtobufSerializer(message, client, conf=in_header) for message in [Key, Sale])
write("protobuf", (keys, Key(id=-7)), (sales, Sale(**sale)))
write("protobuf-empty", (keys, Key()), (sales, Sale()))

LocalKmsDriver.register()
EncryptionExecutor.register()
FieldEncryptionExecutor.register()
key_store = DekRegistryClient.new_client({"url": "mock://"})  # in memory
key_store.config = client.config
DekRegistryClient.new_client = lambda conf: key_store
params = RuleParams({"encrypt.kek.name": "kek", "encrypt.kms.type": "local-kms", "encrypt.kms.key.id": "key"})


def encrypt(topic, serialiser, schema_type, schema, rule_type, conf={}):
    tags = ["PII"] if rule_type == "ENCRYPT" else None
    rules = [Rule("hide", "", RuleKind.TRANSFORM, RuleMode.WRITEREAD, rule_type, tags, params, None, None, None, False)]
    rule_set = RuleSet(None, rules) if tags else RuleSet(None, None, rules)
    client.register_schema(topic + "-value", Schema(schema, schema_type, [], None, rule_set))
    conf = conf | {"auto.register.schemas": False, "use.latest.version": True}
    serialise = serialiser(schema_registry_client=client, schema_str=schema, conf=conf, rule_conf={"secret": "secret"})
    write(topic, avro_key, (serialise, dict(name="Ada")))


name = {"type": "string", "confluent:tags": ["PII"]}
json_person = json.dumps(dict(title="Person", type="object", properties=dict(name=name)))
untagged = record("Product", dict(name="name", type="string"))
encrypt("avro-fields", AvroSerializer, "AVRO", record("Person", dict(name="name") | name), "ENCRYPT")
encrypt("avro-payload", AvroSerializer, "AVRO", untagged, "ENCRYPT_PAYLOAD")
encrypt("avro-untagged", AvroSerializer, "AVRO", untagged, "ENCRYPT")
encrypt("json-fields", JSONSerializer, "JSON", json_person, "ENCRYPT")
encrypt("json-fields-header", JSONSerializer, "JSON", json_person, "ENCRYPT", in_header)
encrypt("json-payload", JSONSerializer, "JSON", json_person, "ENCRYPT_PAYLOAD", in_header)

schemas = [json.load(urllib.request.urlopen(f"{url}/subjects/{s}/versions/1")) for s in client.get_subjects()]
json.dump(dict(schemas=sorted(schemas, key=lambda s: s["id"]), messages=messages), sys.stdout, indent=1)
print()

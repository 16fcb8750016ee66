"""Prints messages.json: one sale, as confluent-kafka's serialisers write it in each format.

    pip install 'confluent-kafka[avro,protobuf,json]' grpcio-tools
    python generate.py URL_OF_AN_EMPTY_REGISTRY > messages.json
"""
import base64, datetime, decimal, json, os, subprocess, sys, sysconfig, tempfile, urllib.parse, urllib.request

from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

url = sys.argv[1]
client = SchemaRegistryClient({"url": url})
when = datetime.datetime(2026, 3, 4, 10, 20, 30, 123456, datetime.timezone.utc)
sale = dict(id=-7, status="PAID", address=dict(city="Zürich", floor=None), sizes=[-1, 300], weights=dict(net=0.25), note=None)


def record(name, **fields):
    return json.dumps(dict(type="record", name=name, fields=[dict(name=n, type=t) for n, t in fields.items()]))


def avro():
    client.register_schema("address", Schema(record("shop.Address", city="string", floor=["null", "int"]), "AVRO"))
    schema = Schema(record(
        "shop.Sale", id="long", price=dict(type="bytes", logicalType="decimal", precision=9, scale=2),
        sold_at=dict(type="long", logicalType="timestamp-micros"), due=dict(type="int", logicalType="date"),
        status=dict(type="enum", name="Status", symbols=["NEW", "PAID"]), address="shop.Address",
        sizes=dict(type="array", items="int"), weights=dict(type="map", values="double"), note=["null", "string"],
    ), "AVRO", [SchemaReference("shop.Address", "address", 1)])
    value = sale | dict(price=decimal.Decimal("-19.90"), sold_at=when, due=when.date())
    return (AvroSerializer(client, record("Key", id="long")), dict(id=-7)), (AvroSerializer(client, schema), value)


def protobuf():
    with tempfile.TemporaryDirectory() as out:
        os.makedirs(out + "/confluent/types")
        with open(out + "/confluent/types/decimal.proto", "w") as f:
            f.write('syntax = "proto3"; package confluent.type; message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }')
        subprocess.run([sys.executable, "-m", "grpc_tools.protoc", "-I.", "-I" + out, "-I" + sysconfig.get_path("purelib"),
                        "--python_out=" + out, "sale.proto", "address.proto"], check=True)
        sys.path.append(out)
        import confluent_kafka.schema_registry.confluent as confluent
        import confluent_kafka.schema_registry.confluent.types.decimal_pb2
        sys.modules.update({"confluent": confluent, "confluent.types": confluent.types})
        from sale_pb2 import Events, Key
    price = dict(value=(-1990).to_bytes(2, "big", signed=True), scale=2)
    value = Events.Sale(**sale, price=price, sold_at=when, due=dict(year=2026, month=3, day=4))
    return (ProtobufSerializer(Key, client), Key(id=-7)), (ProtobufSerializer(Events.Sale, client), value)


def plain():
    serialiser = JSONSerializer('{"title": "Sale", "type": "object"}', client)
    return (serialiser, dict(id=-7)), (serialiser, sale | dict(price="-19.90", sold_at=when.isoformat(), due="2026-03-04"))


messages = {}
for name, make in dict(avro=avro, protobuf=protobuf, json=plain).items():
    messages[name] = {field.value: base64.b64encode(serialise(data, SerializationContext(name, field))).decode()
                      for field, (serialise, data) in zip([MessageField.KEY, MessageField.VALUE], make())}
schemas = [json.load(urllib.request.urlopen(f"{url}/subjects/{urllib.parse.quote(s, safe='')}/versions/1")) for s in client.get_subjects()]
json.dump(dict(schemas=sorted(schemas, key=lambda s: s["id"]), messages=messages), sys.stdout, indent=1)
print()

"""Prints imports.txt: each field and enum value of the files that a registry knows, as their authors publish them.

    pip install 'confluent-kafka[protobuf]' googleapis-common-protos
    python generate.py > imports.txt
"""
import importlib, pkgutil


def describe(file, messages, enums):
    for enum in enums.values():
        for v in enum.values:
            print(file, enum.full_name, v.name, v.number)
    for message in messages.values():
        for f in message.fields:
            of = f.message_type or f.enum_type
            print(file, f.full_name, f.number, of.full_name if of else f.type,
                  "repeated" if f.is_repeated else f.containing_oneof.name if f.containing_oneof else "-")
        describe(file, message.nested_types_by_name, message.enum_types_by_name)


for package in "google.type", "confluent_kafka.schema_registry.confluent.type":
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        if module.name.endswith("_pb2"):
            d = importlib.import_module(f"{package}.{module.name}").DESCRIPTOR
            describe(d.name, d.message_types_by_name, d.enum_types_by_name)

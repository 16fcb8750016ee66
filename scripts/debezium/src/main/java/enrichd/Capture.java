package enrichd;

import io.debezium.embedded.Connect;
import io.debezium.engine.ChangeEvent;
import io.debezium.engine.DebeziumEngine;
import io.debezium.transforms.ExtractNewRecordState;
import java.io.BufferedOutputStream;
import java.io.DataOutputStream;
import java.io.IOException;
import java.io.Reader;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Map;
import java.util.Properties;
import java.util.function.UnaryOperator;
import org.apache.kafka.connect.data.Struct;
import org.apache.kafka.connect.json.JsonConverter;
import org.apache.kafka.connect.source.SourceRecord;

/**
 * Runs a Debezium connector, and writes its events to files as Kafka Connect would to topics.
 *
 * <p>Each event is written in every shape, with and without schemas, to the file
 * TOPIC.SHAPE.schemas or TOPIC.SHAPE.bare. A message is its key and its value, each after its
 * length in four bytes; null has the length -1.
 *
 * <p>A row of the table "marks" is not written. It flushes the files, and prints the connector's
 * name and the row's.
 */
public final class Capture {
  private final Map<String, UnaryOperator<SourceRecord>> shapes =
      Map.of(
          "envelope", UnaryOperator.identity(),
          "rewrite", flatten(Map.of("delete.tombstone.handling.mode", "rewrite")),
          "tombstone", flatten(Map.of()));
  private final Map<String, Converters> converters =
      Map.of("schemas", Converters.of(true), "bare", Converters.of(false));
  private final Map<String, DataOutputStream> files = new HashMap<>();
  private final String name;

  private record Converters(JsonConverter key, JsonConverter value) {
    static Converters of(boolean schemas) {
      Converters made = new Converters(new JsonConverter(), new JsonConverter());
      made.key.configure(Map.of("schemas.enable", schemas), true);
      made.value.configure(Map.of("schemas.enable", schemas), false);
      return made;
    }
  }

  private Capture(String name) {
    this.name = name;
  }

  /** Runs a connector for each file of properties, until one fails or the process is killed. */
  public static void main(String[] args) throws IOException {
    for (String file : args) {
      Properties properties = new Properties();
      try (Reader reader = Files.newBufferedReader(Path.of(file))) {
        properties.load(reader);
      }
      Capture capture = new Capture(properties.getProperty("name"));
      Runnable engine =
          DebeziumEngine.create(Connect.class)
              .using(properties)
              .using(Capture::exit)
              .notifying(capture::accept)
              .build();
      new Thread(engine).start();
    }
  }

  private static void exit(boolean success, String message, Throwable error) {
    System.err.println(message);
    if (error != null) {
      error.printStackTrace();
    }
    System.exit(1);
  }

  private static UnaryOperator<SourceRecord> flatten(Map<String, String> settings) {
    ExtractNewRecordState<SourceRecord> transform = new ExtractNewRecordState<>();
    transform.configure(settings);
    return transform::apply;
  }

  private void accept(ChangeEvent<SourceRecord, SourceRecord> event) {
    SourceRecord record = event.value();
    try {
      if (record.topic().endsWith(".marks")) {
        mark(((Struct) record.key()).getString("name"));
      } else {
        write(record);
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private void mark(String mark) throws IOException {
    for (DataOutputStream file : files.values()) {
      file.flush();
    }
    System.out.println(name + " has reached " + mark);
  }

  private void write(SourceRecord event) throws IOException {
    for (var shape : shapes.entrySet()) {
      SourceRecord record = shape.getValue().apply(event);
      if (record == null) {
        continue;
      }
      String topic = record.topic();
      for (var format : converters.entrySet()) {
        DataOutputStream file = open(topic + "." + shape.getKey() + "." + format.getKey());
        Converters pair = format.getValue();
        writePart(file, pair.key.fromConnectData(topic, record.keySchema(), record.key()));
        writePart(file, pair.value.fromConnectData(topic, record.valueSchema(), record.value()));
      }
    }
  }

  private DataOutputStream open(String path) throws IOException {
    DataOutputStream file = files.get(path);
    if (file == null) {
      file = new DataOutputStream(new BufferedOutputStream(Files.newOutputStream(Path.of(path))));
      files.put(path, file);
    }
    return file;
  }

  private static void writePart(DataOutputStream file, byte[] part) throws IOException {
    if (part == null) {
      file.writeInt(-1);
      return;
    }
    file.writeInt(part.length);
    file.write(part);
  }
}

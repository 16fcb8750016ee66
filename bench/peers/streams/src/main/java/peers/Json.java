package peers;

import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonGenerator;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import com.fasterxml.jackson.core.io.SerializedString;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;

/** Reads input records and writes results with Jackson's streaming API, which builds no tree. */
final class Json {
  private static final JsonFactory FACTORY = new JsonFactory();

  private Json() {}

  /** Names a result's fields after the streams. */
  static Serde<Event[]> serde(String[] streams) {
    SerializedString[] ids = fields(streams, "_id");
    SerializedString[] notes = fields(streams, "_note");
    return Serdes.serdeFrom((topic, row) -> write(row, ids, notes), (topic, bytes) -> read(bytes));
  }

  private static SerializedString[] fields(String[] streams, String suffix) {
    return Arrays.stream(streams)
        .map(stream -> new SerializedString(stream + suffix))
        .toArray(SerializedString[]::new);
  }

  private static Event[] read(byte[] bytes) {
    long id = 0;
    long time = 0;
    byte[] note = {};
    try (JsonParser in = FACTORY.createParser(bytes)) {
      in.nextToken();
      while (in.nextToken() == JsonToken.FIELD_NAME) {
        in.nextToken();
        switch (in.currentName()) {
          case "id" -> id = in.getLongValue();
          case "at_ms" -> time = in.getLongValue();
          case "note" -> note = in.getText().getBytes(StandardCharsets.UTF_8);
          default -> in.skipChildren();
        }
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    return new Event[] {new Event(id, time, note)};
  }

  private static byte[] write(Event[] row, SerializedString[] ids, SerializedString[] notes) {
    ByteArrayOutputStream bytes = new ByteArrayOutputStream(80 * row.length);
    try (JsonGenerator out = FACTORY.createGenerator(bytes)) {
      out.writeStartObject();
      for (int i = 0; i < row.length; i++) {
        out.writeFieldName(ids[i]);
        out.writeNumber(row[i].id());
        out.writeFieldName(notes[i]);
        out.writeUTF8String(row[i].note(), 0, row[i].note().length);
      }
      out.writeEndObject();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    return bytes.toByteArray();
  }
}

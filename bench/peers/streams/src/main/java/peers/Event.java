package peers;

import java.nio.ByteBuffer;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;

/** The fields of a record that the join needs. A row is an array with one for each stream. */
record Event(long id, long time, byte[] note) {
  /** The binary form of a row in the state stores, which is smaller and faster than JSON. */
  static final Serde<Event[]> STORED =
      Serdes.serdeFrom((topic, row) -> write(row), (topic, bytes) -> read(bytes));

  private static byte[] write(Event[] row) {
    int size = 1;
    for (Event event : row) {
      size += 2 * Long.BYTES + Integer.BYTES + event.note.length;
    }
    ByteBuffer out = ByteBuffer.allocate(size).put((byte) row.length);
    for (Event event : row) {
      out.putLong(event.id).putLong(event.time).putInt(event.note.length).put(event.note);
    }
    return out.array();
  }

  private static Event[] read(byte[] bytes) {
    ByteBuffer in = ByteBuffer.wrap(bytes);
    Event[] row = new Event[in.get()];
    for (int i = 0; i < row.length; i++) {
      row[i] = new Event(in.getLong(), in.getLong(), new byte[in.getInt()]);
      in.get(row[i].note);
    }
    return row;
  }
}

package peers;

import java.io.IOException;
import java.io.Reader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.JoinWindows;
import org.apache.kafka.streams.kstream.KStream;
import org.apache.kafka.streams.kstream.Produced;
import org.apache.kafka.streams.kstream.StreamJoined;

/** Joins streams on their message keys with Kafka Streams, until standard input is closed. */
public final class Job {
  private static final Duration GRACE = Duration.ofSeconds(1);

  private Job() {}

  /** Takes the path of the properties. */
  public static void main(String[] args) throws IOException {
    Properties settings = new Properties();
    try (Reader file = Files.newBufferedReader(Path.of(args[0]))) {
      settings.load(file);
    }
    try (KafkaStreams streams = new KafkaStreams(topology(settings), settings)) {
      streams.setStateListener(
          (now, before) -> {
            if (now == KafkaStreams.State.ERROR) {
              Runtime.getRuntime().halt(1);
            }
          });
      streams.start();
      System.in.readAllBytes();
      Runtime.getRuntime().halt(0);
    }
  }

  private static Topology topology(Properties settings) {
    String[] topics = settings.getProperty("job.topics").split(" ");
    Duration window = Duration.ofMillis(Long.parseLong(settings.getProperty("job.window.ms")));
    Serde<Event[]> json = Json.serde(settings.getProperty("job.streams").split(" "));
    Consumed<byte[], Event[]> input =
        Consumed.with(Serdes.ByteArray(), json)
            .withTimestampExtractor((message, time) -> ((Event[]) message.value())[0].time());

    StreamsBuilder builder = new StreamsBuilder();
    KStream<byte[], Event[]> rows = builder.stream(topics[0], input);
    for (int i = 1; i < topics.length; i++) {
      JoinWindows windows = JoinWindows.ofTimeDifferenceAndGrace(window, GRACE);
      // A result has the time of its latest record, up to a window after that of the first stream.
      // So a further join must look back twice as far, and the filter restores the exact window.
      if (i > 1) {
        windows = windows.before(window.multipliedBy(2));
      }
      rows =
          rows.join(
                  builder.stream(topics[i], input),
                  Job::append,
                  windows,
                  StreamJoined.with(Serdes.ByteArray(), Event.STORED, Event.STORED))
              .filter(
                  (key, row) ->
                      Math.abs(row[row.length - 1].time() - row[0].time()) <= window.toMillis());
    }
    rows.selectKey((key, row) -> (byte[]) null)
        .to(settings.getProperty("job.output"), Produced.with(Serdes.ByteArray(), json));
    return builder.build();
  }

  private static Event[] append(Event[] row, Event[] next) {
    Event[] longer = Arrays.copyOf(row, row.length + 1);
    longer[row.length] = next[0];
    return longer;
  }
}

import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.util.EnumMap;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.kafka.server.log.remote.storage.*;
import org.apache.kafka.server.log.remote.storage.RemoteLogSegmentMetadata.CustomMetadata;

/** Tiered storage in the broker's memory. Reading a segment takes 30 ms, or 1.5 s if the topic's name has "glacial". */
public class SlowStore implements RemoteStorageManager {
    private final Map<RemoteLogSegmentId, byte[]> segments = new ConcurrentHashMap<>();
    private final Map<RemoteLogSegmentId, Map<IndexType, byte[]>> indexes = new ConcurrentHashMap<>();

    public Optional<CustomMetadata> copyLogSegmentData(RemoteLogSegmentMetadata segment, LogSegmentData data)
            throws RemoteStorageException {
        try {
            ByteBuffer epochs = data.leaderEpochIndex().duplicate();
            byte[] epochBytes = new byte[epochs.remaining()];
            epochs.get(epochBytes);
            Map<IndexType, byte[]> files = new EnumMap<>(IndexType.class);
            files.put(IndexType.LEADER_EPOCH, epochBytes);
            files.put(IndexType.OFFSET, Files.readAllBytes(data.offsetIndex()));
            files.put(IndexType.TIMESTAMP, Files.readAllBytes(data.timeIndex()));
            indexes.put(segment.remoteLogSegmentId(), files);
            segments.put(segment.remoteLogSegmentId(), Files.readAllBytes(data.logSegment()));
            return Optional.empty();
        } catch (IOException e) {
            throw new RemoteStorageException(e);
        }
    }

    public InputStream fetchLogSegment(RemoteLogSegmentMetadata segment, int start) throws RemoteStorageException {
        return fetchLogSegment(segment, start, segment.segmentSizeInBytes() - 1);
    }

    public InputStream fetchLogSegment(RemoteLogSegmentMetadata segment, int start, int last)
            throws RemoteStorageException {
        try {
            Thread.sleep(segment.topicIdPartition().topic().contains("glacial") ? 1500 : 30);
        } catch (InterruptedException e) {
            throw new RemoteStorageException(e);
        }
        return new ByteArrayInputStream(segments.get(segment.remoteLogSegmentId()), start, last - start + 1);
    }

    public InputStream fetchIndex(RemoteLogSegmentMetadata segment, IndexType type) {
        return new ByteArrayInputStream(indexes.get(segment.remoteLogSegmentId()).getOrDefault(type, new byte[0]));
    }

    public void deleteLogSegmentData(RemoteLogSegmentMetadata segment) {}

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}

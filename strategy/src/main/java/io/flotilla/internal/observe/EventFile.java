package io.flotilla.internal.observe;

import com.google.common.hash.Hashing;
import java.io.Closeable;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.tensorflow.proto.Event;

/** A new file of TensorFlow's events, as TFRecords. Each is written whole, with no buffer. */
final class EventFile implements Closeable {
  private static final String PREFIX = "events.out.tfevents.";
  private static final Pattern TIME = Pattern.compile(Pattern.quote(PREFIX) + "(\\d{1,12})\\b");
  private static final int CRC_MASK = 0xa282ead8;

  private final OutputStream out;

  /** TensorBoard reads files in the order of their names, so this one's is made the last. */
  EventFile(Path directory) throws IOException {
    long seconds;
    try (Stream<Path> earlier = Files.list(Files.createDirectories(directory))) {
      seconds =
          earlier
              .map(file -> TIME.matcher(file.getFileName().toString()))
              .filter(Matcher::lookingAt)
              .mapToLong(name -> Long.parseLong(name.group(1)) + 1)
              .reduce(Instant.now().getEpochSecond(), Math::max);
    }
    // Unlike a channel, this stream survives an interrupt of the thread that writes.
    out = new FileOutputStream(directory.resolve(PREFIX + seconds + ".flotilla").toFile(), true);
    write(Event.newBuilder().setFileVersion("brain.Event:2"));
  }

  /** Adds an event, with the present time. */
  void write(Event.Builder event) throws IOException {
    byte[] data = event.setWallTime(System.currentTimeMillis() / 1e3).build().toByteArray();
    ByteBuffer record =
        ByteBuffer.allocate(Long.BYTES + data.length + 2 * Integer.BYTES)
            .order(ByteOrder.LITTLE_ENDIAN)
            .putLong(data.length);
    record.putInt(checksum(record.array(), Long.BYTES));
    out.write(record.put(data).putInt(checksum(data, data.length)).array());
  }

  @Override
  public void close() throws IOException {
    out.close();
  }

  private static int checksum(byte[] bytes, int length) {
    return Integer.rotateRight(Hashing.crc32c().hashBytes(bytes, 0, length).asInt(), 15) + CRC_MASK;
  }
}

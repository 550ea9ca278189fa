package io.flotilla.transport.internal.aeron;

import java.nio.ByteBuffer;
import org.agrona.DirectBuffer;

/** What takes a stream's frames to its receiver, and brings the answers back. */
interface Carrier extends AutoCloseable {
  /** Reads what has come. */
  interface Reader {
    /** Takes the whole frames between two offsets, and returns where they end. */
    int read(Carrier carrier, ByteBuffer bytes, int from, int to);
  }

  /**
   * Writes as many of the data frames between two offsets of a log as one call takes, and returns
   * the offset that it reached.
   *
   * @param headers another view of the whole log
   */
  int write(ByteBuffer log, DirectBuffer headers, int from, int to);

  /** Sends one frame that may as well be lost. */
  void send(ByteBuffer frame);

  /** Hands over what has come, and returns whether there was anything. */
  boolean poll(Reader reader);

  @Override
  void close();
}

package io.flotilla.transport;

import java.io.IOException;
import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;

/**
 * One worker's means of sending ordered, reliable messages to other workers.
 *
 * <p>A <em>link</em> carries messages one way, from an {@link Outbox} to the {@link Inbox} that has
 * the same link id. Either end may be opened first, and by any margin. Nothing on a link blocks:
 * the caller polls. Finding peers, noticing deaths and encryption are done above this interface.
 *
 * <p>Every message lies at a position of its buffer that is a multiple of 8.
 *
 * <p>An {@link IOException} from a link means that the link is broken, perhaps because its peer
 * died. An unchecked exception means that this worker's transport is broken.
 *
 * <p>A transport's methods may be called from several threads at once. Each end of a link is used
 * by one thread at a time, and is closed before the transport is.
 */
public interface Transport extends AutoCloseable {
  /** Returns what peers need to know to reach this worker, in at most 1,000 characters. */
  String address();

  /**
   * Opens the sending end of a link, without waiting for the peer to open the other.
   *
   * @param linkId the same at both ends, used for one link, and unguessable if the job has a
   *     secret. A call that throws {@link IOException} may be made again.
   * @param peerAddress the peer's {@link #address()}
   */
  Outbox openOutbox(long linkId, String peerAddress) throws IOException;

  /** Opens the receiving end of a link. The arguments are those of {@link #openOutbox}. */
  Inbox openInbox(long linkId, String peerAddress) throws IOException;

  /**
   * Does a little of the transport's own work on the caller's thread. It is called in a loop during
   * a round, and never between rounds.
   *
   * @return whether there was any
   */
  default boolean work() {
    return false;
  }

  /** Returns how often this worker has sent data again, or zero if the transport cannot tell. */
  default long retransmits() {
    return 0;
  }

  /** Releases every thread, socket and file. Closing twice does nothing. */
  @Override
  void close();

  /** The sending end of a link. */
  interface Outbox extends AutoCloseable {
    /** Returns the length of the longest message, which is at least 256 and never changes. */
    int maxMessageLength();

    /**
     * Reserves room for one message, which the caller fills and commits at once.
     *
     * @return a buffer with {@code length} bytes between its position and limit, or null if there
     *     is no room yet. The caller may change its position, limit and byte order.
     */
    @Nullable ByteBuffer claim(int length) throws IOException;

    /** Sends the message last claimed. */
    void commit() throws IOException;

    /**
     * Pushes committed messages on their way.
     *
     * @return true once they will arrive with no further call from this worker
     */
    default boolean flush() throws IOException {
      return true;
    }

    /** Closes this end. Messages that the peer has not yet read may be lost. */
    @Override
    void close();
  }

  /** The receiving end of a link. */
  interface Inbox extends AutoCloseable {
    /**
     * Takes the next message.
     *
     * @return a buffer with the message between its position and limit, or null if none has come.
     *     It stays valid until {@link #release}, which comes before the next poll. The caller may
     *     change its position, limit and byte order.
     */
    @Nullable ByteBuffer poll() throws IOException;

    /** Frees the room of the message last polled. */
    void release();

    /** Closes this end. */
    @Override
    void close();
  }
}

package io.flotilla.transport;

import java.io.IOException;
import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;

/**
 * One worker's means of sending ordered, reliable messages to other workers. Implement it, with a
 * {@link TransportProvider}, to train over a network that Flotilla does not know. Finding peers,
 * noticing deaths, encryption and all collectives are done above this interface, and a training
 * program never calls it.
 *
 * <h2>Links</h2>
 *
 * <p>A <em>link</em> carries messages one way, from an {@link Outbox} to the {@link Inbox} that has
 * the same link id. Either end may be opened first, and by any margin. Nothing on a link blocks:
 * the caller polls. This passes one number between two transports, as Flotilla would:
 *
 * <pre>{@code
 * static long pass(Transport sender, Transport receiver, long linkId) throws IOException {
 *   try (Transport.Outbox outbox = sender.openOutbox(linkId, receiver.address());
 *       Transport.Inbox inbox = receiver.openInbox(linkId, sender.address())) {
 *     boolean sent = false;
 *     while (true) {
 *       ByteBuffer room = sent ? null : outbox.claim(Long.BYTES);
 *       if (room != null) {
 *         room.order(ByteOrder.LITTLE_ENDIAN).putLong(42);
 *         outbox.commit();
 *         sent = true;
 *       }
 *       outbox.flush();
 *       sender.work();
 *       receiver.work();
 *       ByteBuffer message = inbox.poll();
 *       if (message != null) {
 *         long number = message.order(ByteOrder.LITTLE_ENDIAN).getLong();
 *         inbox.release();
 *         return number;
 *       }
 *     }
 *   }
 * }
 * }</pre>
 *
 * <p>Every message must start at a position of its buffer that is a multiple of 8. Reuse your
 * buffers, since a round sends many messages.
 *
 * <h2>Threads</h2>
 *
 * <p>A transport's methods may be called from several threads at once. Each end of a link is used
 * by one thread at a time, though not always the same one, and is closed before the transport is.
 *
 * <h2>Failures</h2>
 *
 * <p>Throw an {@link IOException} if a link is broken, perhaps because its peer died. Flotilla then
 * stops using that link, and leaves it to the heartbeats to say whether the peer is dead. If it is
 * alive, the job fails as {@link GroupFailureException.Kind#STALLED STALLED}, with your message. An
 * end that throws {@code IOException} as it opens is opened again, with the same id.
 *
 * <p>Throw an unchecked exception if this worker's own side is broken. The worker then fails as
 * {@link GroupFailureException.Kind#BROKEN BROKEN}.
 */
public interface Transport extends AutoCloseable {
  /**
   * Returns what peers need to know to reach this worker, such as a host and a port. It may be any
   * text of at most 1,000 characters. Flotilla passes it to the peers when the worker joins.
   */
  String address();

  /**
   * Opens the sending end of a link, without waiting for the peer to open the other.
   *
   * @param linkId the same at both ends, used for one link, and unguessable if the job has a secret
   * @param peerAddress the peer's {@link #address()}
   * @throws IOException if the peer cannot be reached yet. The call may then be made again.
   */
  Outbox openOutbox(long linkId, String peerAddress) throws IOException;

  /**
   * Opens the receiving end of a link, without waiting for the peer to open the other.
   *
   * @param linkId the id that the peer gives to {@link #openOutbox}
   * @param peerAddress the sender's {@link #address()}
   * @throws IOException if the end cannot be opened yet. The call may then be made again.
   */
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

  /**
   * The sending end of a link. A message is written in place, so that it need not be copied: {@link
   * #claim} lends room for it, and {@link #commit} sends it.
   *
   * <pre>{@code
   * static boolean offer(Transport.Outbox outbox, byte[] message) throws IOException {
   *   ByteBuffer room = outbox.claim(message.length);
   *   if (room == null) {
   *     return false; // The receiver is behind, or not there yet.
   *   }
   *   room.put(message);
   *   outbox.commit();
   *   return true;
   * }
   * }</pre>
   *
   * <p>One thread uses it at a time. No method blocks, and an {@link IOException} means that the
   * link is broken for good.
   */
  interface Outbox extends AutoCloseable {
    /** Returns the length of the longest message, which is at least 256 and never changes. */
    int maxMessageLength();

    /**
     * Reserves room for one message, which the caller fills and commits at once.
     *
     * @param length at most {@link #maxMessageLength()}
     * @return a buffer with {@code length} bytes between its position and limit, or null if there
     *     is no room yet. The caller may change its position, limit and byte order.
     */
    @Nullable ByteBuffer claim(int length) throws IOException;

    /** Sends the message last claimed. */
    void commit() throws IOException;

    /**
     * Pushes committed messages on their way. Flotilla calls it until it returns true before it
     * ends a round, so a transport needs no thread of its own to finish a write.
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

  /**
   * The receiving end of a link. It yields each message once, whole and in the order of sending. A
   * message is read in place: {@link #poll} lends it, and {@link #release} takes its room back.
   *
   * <pre>{@code
   * static Optional<byte[]> take(Transport.Inbox inbox) throws IOException {
   *   ByteBuffer message = inbox.poll();
   *   if (message == null) {
   *     return Optional.empty();
   *   }
   *   byte[] copy = new byte[message.remaining()];
   *   message.get(copy);
   *   inbox.release();
   *   return Optional.of(copy);
   * }
   * }</pre>
   *
   * <p>One thread uses it at a time. No method blocks, and an {@link IOException} means that the
   * link is broken for good.
   */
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

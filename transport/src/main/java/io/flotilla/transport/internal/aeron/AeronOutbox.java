package io.flotilla.transport.internal.aeron;

import static io.aeron.logbuffer.FrameDescriptor.BEGIN_FRAG_FLAG;
import static io.aeron.logbuffer.FrameDescriptor.END_FRAG_FLAG;
import static io.aeron.logbuffer.FrameDescriptor.FLAGS_OFFSET;
import static io.aeron.logbuffer.FrameDescriptor.TERM_OFFSET;
import static io.aeron.protocol.DataHeaderFlyweight.HEADER_LENGTH;
import static java.nio.ByteOrder.LITTLE_ENDIAN;

import io.aeron.Aeron;
import io.aeron.ExclusivePublication;
import io.aeron.Publication;
import io.aeron.driver.status.SenderPos;
import io.aeron.logbuffer.BufferClaim;
import io.aeron.logbuffer.FrameDescriptor;
import io.flotilla.transport.Transport.Outbox;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.agrona.concurrent.UnsafeBuffer;
import org.agrona.concurrent.status.CountersReader;
import org.jspecify.annotations.Nullable;

/**
 * A message is written straight into the publication's log, as one frame or {@linkplain Packing
 * packed} into a batch of them. It goes through a buffer, and is copied into the log as fragments,
 * only with an external driver or where the MTU has fallen so far that it is more than a batch.
 */
final class AeronOutbox implements Outbox {
  /** A message is never longer, whatever the path. */
  static final int LONGEST_MESSAGE = 64 << 10;

  /** How many empty frames follow a burst. All would have to be lost for its loss to go unseen. */
  private static final int TRAILERS = 2;

  /** Writing further ahead of the socket gains nothing, and pushes the data out of the cache. */
  private static final int MOST_UNSENT = 256 << 10;

  private final Engine engine;
  private final ExclusivePublication publication;
  private final Runnable onClose;
  private final CountersReader counters;
  private final int senderPosition;
  private final boolean needsTrailers;
  private final OutboundStream stream;
  private final int longestMessage;
  private final BufferClaim claim = new BufferClaim();
  private final Window window = new Window();

  /** Null for as long as each message has been written into the log. */
  private @Nullable ByteBuffer staged;

  private boolean staging;
  private int messageLength;
  private int frame;
  private int copied;
  private boolean copying;
  private int trailersDue;

  AeronOutbox(
      Engine engine,
      ExclusivePublication publication,
      OutboundStream stream,
      boolean mayLose,
      Runnable onClose) {
    this.engine = engine;
    this.publication = publication;
    this.onClose = onClose;
    this.stream = stream;
    Route route = stream.route;
    needsTrailers = mayLose && !route.acknowledged();
    longestMessage = route.batch() / route.datagram() * (route.datagram() - HEADER_LENGTH);
    counters = engine.command(Aeron::countersReader);
    senderPosition =
        counters.findByTypeIdAndRegistrationId(
            SenderPos.SENDER_POSITION_TYPE_ID, publication.registrationId());
  }

  @Override
  public int maxMessageLength() {
    return longestMessage;
  }

  @Override
  public @Nullable ByteBuffer claim(int length) throws IOException {
    if (!copyFragments() || unsent() > MOST_UNSENT) {
      return null;
    }
    messageLength = length;
    frame = stream.longestFrame();
    int span = Packing.span(length, frame);
    staging = span > (stream.route.acknowledged() ? stream.route.batch() : frame);
    if (!staging) {
      return claimFrame(span - HEADER_LENGTH)
          ? window.onto(claim.buffer(), claim.offset(), length)
          : null;
    } else if (staged == null) {
      staged = ByteBuffer.allocateDirect(longestMessage);
    }
    return staged.clear().limit(length);
  }

  @Override
  public void commit() throws IOException {
    trailersDue = needsTrailers ? TRAILERS : 0;
    if (!staging) {
      commitFrames();
    } else {
      copied = 0;
      copying = true;
      copyFragments();
    }
  }

  @Override
  public boolean flush() throws IOException {
    if (!copyFragments() || unsent() > 0) {
      return false;
    }
    // A receiver sees a gap only when something follows it, and Aeron's heartbeat takes 100 ms.
    if (trailersDue > 0) {
      trailersDue--;
      publication.appendPadding(0);
      return false;
    }
    return true;
  }

  @Override
  public void close() {
    onClose.run();
    engine.discard(publication);
  }

  /** Cuts the one frame that was claimed into those that go on the wire. */
  private void commitFrames() {
    UnsafeBuffer log = (UnsafeBuffer) claim.buffer();
    int span = log.capacity();
    if (span <= frame) {
      claim.commit();
      return;
    }
    Packing.pack(log, 0, messageLength, frame);
    int termOffset = Frames.termOffset(log, 0);
    for (int at = frame; at < span; at += frame) {
      log.putBytes(at, log, 0, HEADER_LENGTH);
      log.putInt(at, Math.min(frame, span - at), LITTLE_ENDIAN);
      log.putByte(at + FLAGS_OFFSET, at + frame < span ? 0 : END_FRAG_FLAG);
      log.putInt(at + TERM_OFFSET, termOffset + at, LITTLE_ENDIAN);
    }
    log.putByte(FLAGS_OFFSET, (byte) (BEGIN_FRAG_FLAG | Packing.FLAG));
    FrameDescriptor.frameLengthOrdered(log, 0, frame);
  }

  /** Returns how much of a message one frame takes, which changes if the path does. */
  private int fragment() {
    return stream.longestFrame() - HEADER_LENGTH;
  }

  private long unsent() {
    engine.checkAlive(); // A dead client's counters are unmapped.
    return publication.position() - counters.getCounterValue(senderPosition);
  }

  /** Copies as much of the staged message as the log has room for, and returns if that was all. */
  private boolean copyFragments() throws IOException {
    while (copying && staged != null) {
      int length = Math.min(fragment(), messageLength - copied);
      if (!claimFrame(length)) {
        return false;
      }
      claim.buffer().putBytes(claim.offset(), staged.clear(), copied, length);
      int flags = copied == 0 ? BEGIN_FRAG_FLAG : 0;
      copied += length;
      copying = copied < messageLength;
      claim.flags((byte) (copying ? flags : flags | END_FRAG_FLAG)).commit();
    }
    return true;
  }

  private boolean claimFrame(int length) throws IOException {
    long result = publication.tryClaim(length, claim);
    if (result == Publication.ADMIN_ACTION) {
      result = publication.tryClaim(length, claim); // The first try moved on to the next term.
    }
    if (result == Publication.CLOSED || result == Publication.MAX_POSITION_EXCEEDED) {
      engine.checkAlive();
      throw new IOException("the Aeron publication has ended");
    }
    return result >= 0;
  }
}

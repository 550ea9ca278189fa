package io.flotilla.transport.internal.aeron;

import io.aeron.Aeron;
import io.aeron.ExclusivePublication;
import io.aeron.Publication;
import io.aeron.driver.status.SenderPos;
import io.aeron.logbuffer.BufferClaim;
import io.flotilla.transport.Transport.Outbox;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.agrona.concurrent.status.CountersReader;
import org.jspecify.annotations.Nullable;

/** Messages are written straight into the publication's log. */
final class AeronOutbox implements Outbox {
  /** How many empty frames follow a burst. All would have to be lost for its loss to go unseen. */
  private static final int TRAILERS = 2;

  private final Engine engine;
  private final ExclusivePublication publication;
  private final CountersReader counters;
  private final int senderPosition;
  private final boolean mayLose;
  private final BufferClaim claim = new BufferClaim();
  private final Window window = new Window();
  private int trailersDue;

  AeronOutbox(Engine engine, ExclusivePublication publication, boolean mayLose) {
    this.engine = engine;
    this.publication = publication;
    this.mayLose = mayLose;
    counters = engine.command(Aeron::countersReader);
    senderPosition =
        counters.findByTypeIdAndRegistrationId(
            SenderPos.SENDER_POSITION_TYPE_ID, publication.registrationId());
  }

  @Override
  public int maxMessageLength() {
    return publication.maxPayloadLength();
  }

  @Override
  public @Nullable ByteBuffer claim(int length) throws IOException {
    long result = publication.tryClaim(length, claim);
    if (result == Publication.CLOSED || result == Publication.MAX_POSITION_EXCEEDED) {
      engine.checkAlive();
      throw new IOException("the Aeron publication has ended");
    }
    return result < 0 ? null : window.onto(claim.buffer(), claim.offset(), length);
  }

  @Override
  public void commit() {
    claim.commit();
    trailersDue = mayLose ? TRAILERS : 0;
  }

  @Override
  public boolean flush() {
    engine.checkAlive();
    if (counters.getCounterValue(senderPosition) < publication.position()) {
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
    engine.discard(publication);
  }
}

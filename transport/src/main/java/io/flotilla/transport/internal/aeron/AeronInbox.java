package io.flotilla.transport.internal.aeron;

import static java.util.Objects.requireNonNull;

import io.aeron.Image;
import io.aeron.Subscription;
import io.aeron.exceptions.StorageSpaceException;
import io.aeron.logbuffer.ControlledFragmentHandler;
import io.aeron.logbuffer.Header;
import io.flotilla.transport.Transport.Inbox;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.agrona.DirectBuffer;
import org.jspecify.annotations.Nullable;

/** Messages are read where they lie in the image's log, and its position moves on release. */
final class AeronInbox implements Inbox {
  private final Engine engine;
  private final Subscription subscription;
  private final Window window = new Window();
  private final ControlledFragmentHandler onFragment = this::onFragment;
  private @Nullable Image image;
  private @Nullable ByteBuffer message;
  private long next;

  AeronInbox(Engine engine, Subscription subscription) {
    this.engine = engine;
    this.subscription = subscription;
  }

  @Override
  public @Nullable ByteBuffer poll() throws IOException {
    if (image == null) {
      if (subscription.hasNoImages()) {
        if (engine.lastError() instanceof StorageSpaceException full) {
          throw new IllegalStateException(
              "there is no space for Aeron's buffers: " + full.getMessage(), full);
        }
        return null;
      }
      image = subscription.imageAtIndex(0);
    }
    if (image.isClosed()) {
      engine.checkAlive();
      throw new IOException("the Aeron stream has ended");
    }
    message = null;
    long position = image.position();
    next = image.controlledPeek(position, onFragment, Long.MAX_VALUE);
    if (message == null && next != position) {
      release(); // It was padding.
    }
    return message;
  }

  @Override
  public void release() {
    requireNonNull(image).position(next);
  }

  @Override
  public void close() {
    engine.discard(subscription);
  }

  @SuppressWarnings("UnusedVariable") // The signature is Aeron's.
  private ControlledFragmentHandler.Action onFragment(
      DirectBuffer buffer, int offset, int length, Header header) {
    message = window.onto(buffer, offset, length);
    return ControlledFragmentHandler.Action.BREAK;
  }
}

package io.flotilla;

import static com.google.common.base.Preconditions.checkState;

import io.flotilla.internal.data.Bookmark;
import io.flotilla.internal.data.Dealer;
import io.flotilla.internal.data.Place;
import io.flotilla.internal.data.Standing;
import io.flotilla.transport.internal.group.Loggers;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import org.slf4j.Logger;
import org.tensorflow.Session;

/** What a {@link Sampler} has for one worker, as its session and its group stand at one moment. */
final class Deal {
  private static final Logger log = Loggers.of(Sampler.class);

  private final Sampler sampler;
  private final Training training;
  private final Session session;
  private final Worker worker;
  private final Bookmark bookmark;
  private final Standing standing;
  private final Dealer dealer;
  private final int seat;
  private final Place place;

  Deal(Sampler sampler, Training training, Session session) {
    this.sampler = sampler;
    this.training = training;
    this.session = session;
    worker = training.worker;
    bookmark = training.bookmark(session);
    List<Integer> ranks = worker.peers().ranksOfModel();
    // A newcomer may not be among them yet. Its batch is a stand-in anyway.
    seat = Math.max(0, ranks.indexOf(worker.rank()));
    dealer = sampler.dealer(Math.max(1, ranks.size()), training.runsPerStep());
    boolean isFirst = !bookmark.isKnownTo(sampler, session);
    Bookmark.Contents stored = bookmark.read(session);
    Place found = isFirst ? adopt(stored.place()) : stored.place();
    checkState(
        isOurs(found),
        "Epoch %s was begun in another order than that of this sampler, of %s. An optimizer has"
            + " one sampler at a time, and all workers must have the same",
        found.epoch() + 1,
        sampler);
    place = dealer.settle(found);
    standing = stored.standing();
    if (!found.equals(stored.place())) {
      bookmark.write(session, found, standing);
    }
    if (isFirst) {
      bookmark.makeKnownTo(sampler, session);
      worker
          .peers()
          .claims()
          .setSampler("%s and order %x".formatted(sampler, sampler.hashOfOrder(0) >>> 32));
    }
  }

  /** Returns where the next batch is from. */
  Place place() {
    return place;
  }

  Standing standing() {
    return standing;
  }

  /** Returns whether this worker has the lowest rank of those that are dealt to. */
  boolean leads() {
    return seat == 0 && !worker.peers().isNewcomer();
  }

  /** Returns the next batch, and moves the session's place on. */
  Sampler.Batch take() {
    if (dealer.repeats(place) && leads()) {
      log.warn(
          "The group has grown with fewer examples left in epoch {} than it has workers, so the"
              + " last are read more than once.",
          place.epoch() + 1);
    }
    bookmark.write(session, dealer.after(place, sampler.hashOfOrder(place.epoch())), standing);
    return batchAt(place);
  }

  /** Replaces the session's standing. */
  void write(Standing other) {
    bookmark.write(session, place, other);
  }

  List<Sampler.Batch> restOfEpoch() {
    List<Sampler.Batch> batches = new ArrayList<>();
    for (Place at = place; at.epoch() == place.epoch(); at = dealer.after(at, 0)) {
      batches.add(batchAt(at));
    }
    return Collections.unmodifiableList(batches);
  }

  private Sampler.Batch batchAt(Place at) {
    return sampler.batch(at, dealer.slice(at, seat), worker.rank());
  }

  private boolean isOurs(Place other) {
    return other.position() == 0 || other.order() == sampler.hashOfOrder(other.epoch());
  }

  /** Makes the best of a place that this sampler may not have left. */
  private Place adopt(Place stored) {
    long batches = training.step(session) * training.runsPerStep();
    if (stored.equals(Place.START) && batches > 0) {
      int perEpoch = dealer.handsLeft(Place.START);
      int epoch = Math.toIntExact(batches / perEpoch);
      Place assumed = new Place(batches - batches % perEpoch, epoch, 0, 0);
      while (assumed.batches() < batches) {
        assumed = dealer.after(assumed, sampler.hashOfOrder(epoch));
      }
      log.warn(
          "The first {} batches were not dealt by a sampler. It goes on as if it had dealt them, so"
              + " epoch {} may skip and repeat examples.",
          batches,
          epoch + 1);
      return assumed;
    } else if (!isOurs(stored)) {
      log.warn(
          "Epoch {} was begun with other examples or another seed than {}, so it begins again.",
          stored.epoch() + 1,
          sampler);
      return stored.startOf(stored.epoch());
    }
    return stored;
  }
}

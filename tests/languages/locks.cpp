// gme.hpp with the standard lock types.
#include "check.h"

#include <atomic>
#include <gme.hpp>
#include <shared_mutex>

using namespace std::chrono_literals;
using std::chrono::steady_clock;

template <class Work> static void on_four_threads(Work work) {
    std::thread threads[4];
    for (auto &thread : threads) thread = std::thread(work);
    for (auto &thread : threads) thread.join();
}

static void threads_share_one_object(bool patient_handles, bool patient_lock) {
    gme::mutex mutex("threads");
    if (patient_handles) mutex.set_auto_patience();
    mutex.set_lock_auto_patience(patient_lock);
    int count = 0;
    on_four_threads([&] {
        for (int round = 0; round < 50; round++) {
            std::unique_lock held(mutex);
            int seen = count;
            usleep(10);
            count = seen + 1;
        }
    });
    EXPECT(count, 200);
    std::atomic<int> readers{0};
    on_four_threads([&] {
        std::shared_lock held(mutex);
        for (readers++; readers < 4;) usleep(1000);
        EXPECT(try_lock("threads", NULL), GME_TIMEOUT);
    });
    OK(try_lock("threads", NULL));
}

static void timed_forms() {
    gme::mutex holder("timed"), mutex("timed");
    gme::session other(mutex, "other");
    mutex.set_patience(1ms);
    std::shared_lock held(holder);
    auto start = steady_clock::now();
    EXPECT(std::unique_lock(mutex, 10ms).owns_lock(), false);
    EXPECT(std::unique_lock(other, std::chrono::system_clock::now() + 10ms).owns_lock(), false);
    EXPECT(steady_clock::now() - start >= 20ms, true);
    EXPECT(std::unique_lock(mutex, std::try_to_lock).owns_lock(), false);
    EXPECT(std::unique_lock(mutex, -1s).owns_lock(), false);
    EXPECT(std::unique_lock(mutex, steady_clock::time_point::min()).owns_lock(), false);
    EXPECT(std::shared_lock(mutex, 0.5s).owns_lock(), true);
    EXPECT(std::shared_lock(mutex, start).owns_lock(), true);
    std::thread endless([&] { EXPECT(std::unique_lock(mutex, std::chrono::hours::max()).owns_lock(), true); });
    while (try_lock("timed", "shared") == GME_OK) usleep(1000);
    EXPECT(std::shared_lock(mutex, std::try_to_lock).owns_lock(), false);
    mutex.set_batch(1h);
    EXPECT(std::shared_lock(mutex, std::try_to_lock).owns_lock(), true);
    held.unlock();
    endless.join();
}

static void terms_and_the_mark() {
    gme::client client;
    gme::mutex mutex(client, "terms"), twin(client, "terms");
    gme::session loader(mutex, "new", {0, true}), capped(twin, "new", {1, false}), member(twin, "new");
    OK(try_lock("terms", "old"));
    {
        std::lock_guard held(loader);
        EXPECT(mutex.setup_due() && mutex.previous_session() == "old", true);
        EXPECT(member.try_lock(), false);
        mutex.finish_setup();
        EXPECT(capped.try_lock(), false);
        EXPECT(std::unique_lock(member, std::try_to_lock).owns_lock(), true);
        mutex.abandon_on_unlock();
    }
    for (bool died : {true, false}) {
        std::lock_guard held(mutex);
        EXPECT(mutex.holder_died(), died);
        mutex.mark_consistent();
    }
}

static void misuse() {
    EXPECT(code_thrown_by([] { gme::mutex(""); }), GME_BAD_NAME);
    EXPECT(code_thrown_by([] { gme::mutex(std::string("a\0b", 3)); }), GME_BAD_NAME);
    gme::mutex mutex("misuse"), second("second");
    EXPECT(code_thrown_by([&] { gme::session(mutex, "").lock(); }), GME_BAD_NAME);
    EXPECT(code_thrown_by([&] { mutex.holder_died(); }), GME_NOT_HELD);
    std::scoped_lock both(mutex, second);
    EXPECT(code_thrown_by([&] { mutex.lock_shared(); }), GME_ALREADY_HELD);
    EXPECT(mutex.try_lock_until(steady_clock::time_point::max()), false);
    pid_t child = fork();
    if (child == 0) {
        EXPECT(code_thrown_by([&] { mutex.lock(); }), GME_FORKED);
        mutex.unlock();
        _exit(0);
    }
    expect_success_of(child);
    EXPECT(try_lock("misuse", NULL), GME_TIMEOUT);
}

static void a_recovery_that_throws_falls_to_the_next() {
    gme::mutex mutex("recovery");
    {
        std::unique_lock held(mutex);
        EXPECT(mutex.is_held(), true);
        mutex.abandon_on_unlock();
    }
    mutex.set_recovery([] { throw gme::error(-99, "no luck"); });
    EXPECT(code_thrown_by([&] { mutex.lock_shared(); }), -99);
    EXPECT(mutex.is_held(), false);
    std::atomic<int> recoveries{0}, readers{0};
    mutex.set_recovery([&] {
        EXPECT(try_lock("recovery", "shared"), GME_TIMEOUT);
        recoveries++;
    });
    on_four_threads([&] {
        std::shared_lock held(mutex);
        EXPECT(recoveries, 1);
        for (readers++; readers < 4;) usleep(1000);
    });
}

static void a_hold_is_converted_in_place() {
    gme::mutex mutex("converted"), second("converted");
    std::unique_lock held(mutex);
    mutex.downgrade();
    {
        std::shared_lock reading(second);
        EXPECT(mutex.try_upgrade(), false);
    }
    EXPECT(code_thrown_by([&] { mutex.downgrade("other"); }), GME_INVALID);
    EXPECT(mutex.try_upgrade(), true);
    EXPECT(try_lock("converted", "shared"), GME_TIMEOUT);
    held.unlock();
    std::shared_lock reading(mutex);
    OK(try_lock("converted", "shared"));
}

int main() {
    threads_share_one_object(false, true);
    threads_share_one_object(true, false);
    threads_share_one_object(false, false);
    timed_forms();
    terms_and_the_mark();
    a_recovery_that_throws_falls_to_the_next();
    a_hold_is_converted_in_place();
    misuse();
    puts("passed");
}

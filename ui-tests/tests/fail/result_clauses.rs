use relyguar::prelude::*;

struct Job {
    id: u32,
    run: Box<dyn FnOnce() + Send>,
}

#[resource]
struct Jobs {
    jobs: Vec<Job>,
}

impl Jobs {
    #[ensures(|j, id| j.jobs.iter().any(|job| job.id == *id))]
    fn field_is_not_clone(&self) -> u32 {
        0
    }

    #[ensures(|j, id| new(j.jobs.iter().any(|job| job.id == *id)))]
    fn result_in_new(&self) -> u32 {
        0
    }

    #[ensures(|_| size_of_val(&job.run) > 0)]
    fn field_of_argument_is_not_clone(&self, job: Job) {}

    #[ensures(|j| j.jobs.len() == job.di)]
    fn misspelt(&self, job: Job) {}

    #[guar(|j| unchanged(j.jobs.len()))]
    const fn constant(&self) {}
}

fn main() {}

struct Service;

impl Service {
    #[relyguar::guar(|q| q.items.is_empty())]
    fn target_is_self(&self) {}
}

fn main() {}
